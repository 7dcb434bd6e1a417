import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { lacks } from '../../../../scripts/test/lacks.mjs'
import { bundleProgram, freePort, runCommand, spawnProgram, startGateway, tempDir } from '../support/index.ts'

async function runTwoLeaves(...flags) {
  const program = await bundleProgram(new URL('./two-leaves.ts', import.meta.url))
  const { code, stdout, stderr } = await spawnProgram([process.execPath, ...flags, program]).exited
  return { code, warnings: stderr.split('\n').filter(Boolean), ...JSON.parse(stdout || '{}') }
}

test('after WebRTC connections and stop(), the process ends unaided', async ({ skip }) => {
  skip(...lacks('namespace'))
  expect(await runTwoLeaves()).toEqual({
    code: 0,
    warnings: [],
    text: 'shared',
    problems: [],
    transport: 'webrtc',
  })
})

async function runChannels(scenario) {
  const program = await bundleProgram(new URL('./channels.program.ts', import.meta.url))
  const { code, stdout, stderr } = await spawnProgram([process.execPath, program, scenario]).exited
  return { code, stderr, lines: stdout.trim().split('\n') }
}

test('stop() in the middle of a WebRTC handshake closes its channel, and the process ends', async ({
  skip,
}) => {
  skip(...lacks('namespace'))
  expect(await runChannels('unopened')).toEqual({ code: 0, stderr: '', lines: ['init closed'] })
})

test('a channel that closed while the thread was busy does not keep the process alive', async ({ skip }) => {
  skip(...lacks('namespace'))
  expect(await runChannels('missed')).toEqual({
    code: 0,
    stderr: '',
    lines: ['brief arrived', "the app's own connection is new", 'connected again'],
  })
})

test('without the native WebRTC binary there is one warning, and the rest works', async () => {
  const preload = join(tempDir(), 'no-binary.cjs')
  writeFileSync(
    preload,
    `const Module = require('node:module')
    const resolve = Module._resolveFilename
    Module._resolveFilename = (name, ...rest) => resolve(name.replace(/^@node-datachannel/, '@not-installed'), ...rest)`,
  )
  expect(await runTwoLeaves('--require', preload)).toEqual({
    code: 0,
    warnings: [expect.stringContaining('WebRTC is off')],
    text: 'shared',
    problems: [expect.stringContaining('WebRTC is missing')],
    transport: 'relay',
  })
})

test('peers in one worker thread after another use the relay, and say why', async () => {
  const program = await bundleProgram(new URL('./in-workers.ts', import.meta.url))
  const { url } = await startGateway()
  const { code, signal, stdout, stderr } = await spawnProgram([process.execPath, program, url]).exited
  expect({ code, signal, stderr }).toEqual({ code: 0, signal: null, stderr: '' })
  const advice = [expect.stringContaining('main thread')]
  expect(JSON.parse(stdout)).toEqual(
    [1, 2].map((round) => ({ state: { round }, transport: 'relay', advice })),
  )
})

test('seedmesh doctor says which gateway answers, and fails if none does', async () => {
  const { url } = await startGateway()
  const dead = `127.0.0.1:${await freePort()}`
  const [some, none] = await Promise.all([
    runCommand(['doctor', '--gateway', url, '--gateway', dead]),
    runCommand(['doctor', '--gateway', dead, '--json']),
  ])
  expect(some).toMatchObject({ code: 0, stderr: '' })
  expect(some.stdout).toMatch(
    /answers in [\d.]+ ms.*is not joined.*Address: \/ip.*UDP: gets out.*Fault: .*refused.*Check that it runs/s,
  )
  expect(none.code).toBe(1)
  expect(JSON.parse(none.stdout)).toMatchObject({
    gateways: [{ answers: false }],
    observed: [],
    nat: 'unknown',
  })
})
