// What hooks.spec.ts has in its pages, on React's development build.
import * as React from 'react'
import { flushSync } from 'react-dom'
import { createRoot, hydrateRoot } from 'react-dom/client'
import { createPeer } from 'seedmesh'
import * as hooks from 'seedmesh/react'
import { z } from 'zod'

let root
Object.assign(window, hooks, {
  React,
  z,
  createPeer,
  hydrateRoot,
  h: React.createElement,
  ROOM: { name: 'room', writers: 'anyone' },
  /** Renders the components under StrictMode, and under a provider with these props. */
  show(props, ...components) {
    root ??= createRoot(document.querySelector('main'))
    const children = components.map((Component) => <Component key={Component.name} />)
    flushSync(() =>
      root.render(
        <React.StrictMode>
          {props && <hooks.PeerProvider {...props}>{children}</hooks.PeerProvider>}
        </React.StrictMode>,
      ),
    )
  },
})
