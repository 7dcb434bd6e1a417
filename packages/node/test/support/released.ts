// Peers of an earlier release. A test that uses them begins with `skip(...lacks('released'))`.
import { createRequire } from 'node:module'
import { releasedDist } from '../../../../scripts/test/released.mjs'

/** The exports of release '0.1' or '0.2'. */
export function released(version) {
  return createRequire(import.meta.url)(`${releasedDist(version)}node.cjs`)
}
