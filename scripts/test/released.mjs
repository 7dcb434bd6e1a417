// Builds of earlier releases, for the tests of what they stored or are told, and for benchmarks against them.
import { execFileSync, spawnSync } from 'node:child_process'
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync, symlinkSync, unlinkSync } from 'node:fs'
import { root } from '../root.mjs'

const COMMITS = {
  0.1: '3e53db232746f5eaa908d9a01ebd9e7d2f6251f2',
  0.2: '67741df19502ee9feccc813a35748847d55ec3c6',
}

// Inside the checkout, so that the build and the native packages resolve to this checkout's node_modules.
const BUILDS = `${root}.released`

/** False in a shallow clone, or in a copy without history. */
export function hasReleasedCommit() {
  const has = (commit) =>
    spawnSync('git', ['cat-file', '-e', `${commit}^{commit}`], { cwd: root }).status === 0
  return Object.values(COMMITS).every(has)
}

/** A release's `dist/`, with a trailing separator. The first call builds it, with that commit's own script. */
export function releasedDist(version = '0.1') {
  const folder = `${BUILDS}/${COMMITS[version]}`
  if (!existsSync(folder)) build(COMMITS[version], folder)
  return `${folder}/dist/`
}

function build(commit, folder) {
  mkdirSync(BUILDS, { recursive: true })
  const draft = mkdtempSync(`${folder}-`)
  try {
    const sources = ['packages/*/src/*', 'scripts', 'demo-web', 'package.json', 'tsconfig.json', 'LICENSE']
    execFileSync('git', ['archive', '--output', `${draft}/sources.tar`, commit, ...sources], {
      cwd: root,
    })
    execFileSync('tar', ['-xf', 'sources.tar'], { cwd: draft })
    // The build of 0.2 looks for one package in its own root.
    symlinkSync(`${root}node_modules`, `${draft}/node_modules`, 'junction')
    execFileSync(process.execPath, ['scripts/build.mjs'], { cwd: draft })
    unlinkSync(`${draft}/node_modules`)
    // In one step, as several test workers may be building it.
    renameSync(draft, folder)
  } catch (error) {
    if (!existsSync(folder)) throw error
  } finally {
    rmSync(draft, { recursive: true, force: true })
  }
}
