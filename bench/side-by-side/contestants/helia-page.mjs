import { webSockets } from '@libp2p/websockets'
import { readWith } from './helia-set-up.mjs'

export const read = (job) => readWith(webSockets(), job)
