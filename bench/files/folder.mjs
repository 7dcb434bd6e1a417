// Runs in the lab, where host a is 50 ms from the gateway.
import { GATEWAY_IP } from '../connections/lab.mjs'
import { onStage } from '../harness/stage.mjs'

const { rounds, files } = JSON.parse(process.argv[2])
const actor = (name) => new URL(`${name}.mjs`, import.meta.url)
const times = {}

await onStage(async (stage) => {
  const address = await stage
    .node(actor('gateway'))
    .serve({ publicAddress: GATEWAY_IP, quota: '100GB', dataDir: stage.directory() })
  const job = { address, size: files * 4096 }
  const leaves = {
    Node: stage.node(actor('node'), { host: 'a' }),
    page: await stage.page(actor('page'), { host: 'a', ip: GATEWAY_IP }),
  }
  for (const [where, leaf] of Object.entries(leaves)) {
    const time = async (call, what, options) => {
      const result = await leaf[call]({ ...job, ...options })
      const name = `${where}, ${call}: ${what}`
      times[name] = [...(times[name] ?? []), result.ms]
      return result
    }
    for (let round = 0; round < rounds; round++) {
      await time('get', 'one blob', await time('put', 'one blob'))
      const folder = await time('put', 'the folder', { files })
      await time('get', 'the folder, all at once', { ...folder, width: files })
      await time('get', 'the folder, one by one', { ...folder, width: 1 })
      const encrypted = await time('put', 'the folder, encrypted', { files, encrypt: true })
      await time('get', 'the folder, encrypted, all at once', { ...encrypted, width: files })
    }
  }
})
console.log(JSON.stringify(times))
