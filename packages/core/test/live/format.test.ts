import { readFileSync } from 'node:fs'
import { expect, test } from 'vitest'
import { ALL, describeBuckets } from '#core/base/reconcile.ts'
import { createDescriptor, parseDescriptor } from '#core/live/model/descriptor.ts'
import { crypto, parse, replicaOf, SIGNERS, signed, stateOf } from './samples.ts'

// Never regenerate this file: peers and stores that have these bytes must stay readable.
const FIXTURE = JSON.parse(readFileSync(new URL('./fixtures/format-1.json', import.meta.url), 'utf8'))
const bytesOf = (hex) => new Uint8Array(Buffer.from(hex, 'hex'))
const FIELDS = { title: 'Old', tags: ['a', 1.5, null, { b: true }], bytes: Uint8Array.of(1, 2, 3) }

test('writes of format 1, one of them partly overwritten, still verify and merge', async () => {
  const descriptor = parseDescriptor(crypto, FIXTURE.key, bytesOf(FIXTURE.charter))
  const pages = FIXTURE.kept.map(bytesOf)
  for (const update of parse(pages)) expect(await update.verify(crypto, descriptor)).toBe(true)
  const replica = replicaOf(pages)
  expect(Object.fromEntries(stateOf(replica))).toEqual({ ...FIELDS, title: 'Нове' })
  const { mark: fieldDigest, ...rest } = FIXTURE.summary
  expect(replica.fingerprint).toEqual({ ...rest, fieldDigest })
  expect(describeBuckets(replica.updates.values(), [ALL], true)).toEqual(bytesOf(FIXTURE.digests))
})

test('the same name, writers and fields still give the same key and the same bytes', async () => {
  const descriptor = createDescriptor(crypto, 'fixture', [FIXTURE.author])
  expect(descriptor.key).toBe(FIXTURE.key)
  const write = await signed({ ...FIELDS, gone: undefined }, 1_800_000_000_000_000, SIGNERS[0], descriptor)
  expect(write).toEqual(bytesOf(FIXTURE.write))
})
