import { roundTrip } from './round-trip.js'

const gateway = new URLSearchParams(location.search).get('gateway')
const show = (text) => document.body.append(Object.assign(document.createElement('p'), { textContent: text }))

const worker = new Worker(new URL('./worker.js', import.meta.url), { type: 'module' })
worker.onmessage = ({ data }) => show(data)
worker.postMessage(gateway)
roundTrip(gateway, 'from the page').then(show)
