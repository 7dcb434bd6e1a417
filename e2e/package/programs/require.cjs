const { createPeer, SeedmeshError } = require('seedmesh')

async function main() {
  const imported = await import('seedmesh')
  const peer = await createPeer({ gateways: process.argv[2] })
  const key = await peer.put('from require')
  const error = await peer.get('not a key').catch((error) => error)
  await peer.stop()
  const oneClass = error instanceof SeedmeshError && error instanceof imported.SeedmeshError
  console.log(JSON.stringify({ key, oneClass, names: Object.keys(imported) }))
}

main()
