import { test } from 'vitest'
import { between } from '../../../src/blobs/model/bitfield.ts'
import { checkMix } from './mixes.ts'

test.each(between(1, 1001))('no mix of holders slows a read much: seed %d', checkMix)
