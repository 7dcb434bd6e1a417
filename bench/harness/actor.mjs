// A process that loads the module named on its command line, and runs its functions on request.
import { pathToFileURL } from 'node:url'

const module = import(pathToFileURL(process.argv[2]).href)
const peakMiB = () => process.resourceUsage().maxRSS / 1024
process.on('disconnect', () => process.exit())
process.on('message', async ({ id, name, argument }) => {
  try {
    process.send({ id, result: await { peakMiB, ...(await module) }[name](argument) })
  } catch (error) {
    process.send({ id, error: error?.stack ?? String(error) })
  }
})
