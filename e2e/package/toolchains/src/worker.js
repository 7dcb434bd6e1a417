import { roundTrip } from './round-trip.js'

self.onmessage = async ({ data }) => postMessage(await roundTrip(data, 'from the worker'))
