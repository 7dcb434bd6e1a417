// `npm run workspace`: installs, builds, and starts examples/workspace on the checkout's own packages.
import { existsSync, mkdirSync, symlinkSync } from 'node:fs'
import { root } from './root.mjs'
import { installAndBuild, run } from './run.mjs'

const example = `${root}examples/workspace`
const link = `${example}/node_modules/seedmesh`

installAndBuild()
mkdirSync(`${example}/node_modules`, { recursive: true })
if (!existsSync(link)) symlinkSync(root, link, 'junction')
run([process.execPath, `${root}node_modules/vite/bin/vite.js`, ...process.argv.slice(2)], { cwd: example })
