import { expect, test, vi } from 'vitest'
import { onDemand } from '#core/base/on-demand.ts'

/** A part whose first load fails. */
function flaky() {
  const load = vi.fn().mockRejectedValueOnce(new TypeError('no network')).mockResolvedValue('module')
  return { load, part: onDemand('docs', load) }
}

test('a part that fails to load says so, is tried again, and is then loaded once', async () => {
  const { load, part } = flaky()
  const message = expect.stringMatching(/docs did not load.*try again/)
  await expect(part()).rejects.toMatchObject({ code: 'OFFLINE', message })
  expect(await Promise.all([part(), part()])).toEqual(['module', 'module'])
  expect(load).toHaveBeenCalledTimes(2)
})

test('a page whose script has been replaced is told to reload', async () => {
  const { part } = flaky()
  await expect(part({ refreshScript: async () => true })).rejects.toThrow(/has been upgraded since.*Reload/)
  expect(await part()).toBe('module')
})
