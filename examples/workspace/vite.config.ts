import react from '@vitejs/plugin-react'
import { createGateway } from 'seedmesh'
import { defineConfig, type Plugin } from 'vite'

/** Runs a gateway beside the development server, unless VITE_GATEWAY names one. */
function localGateway(): Plugin {
  let gateway: Awaited<ReturnType<typeof createGateway>> | undefined
  return {
    name: 'local-gateway',
    apply: 'serve',
    async configureServer({ config }) {
      if (!config.env.VITE_GATEWAY) gateway = await createGateway({ dataDir: `${config.root}/.gateway` })
    },
    closeBundle: () => gateway?.stop(),
  }
}

export default defineConfig({
  plugins: [react(), localGateway()],
  // A linked copy of Seedmesh would otherwise bring its own.
  resolve: { dedupe: ['react', 'yjs', 'y-protocols'] },
  server: { watch: { ignored: ['**/.gateway/**'] } },
})
