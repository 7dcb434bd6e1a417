import { createPeer, type Peer } from 'seedmesh'

const gateways: string = import.meta.env.VITE_GATEWAY ?? 'localhost:4001'
const USER_ITEM = 'workspace-user'

export interface Session {
  /** As it was typed. It is how the user shows to other members. */
  name: string
  peer: Peer | Promise<Peer>
}

function start(name: string, password?: { password: string }): Promise<Peer> {
  // Without a service worker an attachment is read whole. To stream large ones, host seedmesh-worker.js.
  return createPeer({ gateways, user: name.toLowerCase(), serviceWorker: false, ...password })
}

/** A device that has signed in stays so, and needs neither the password nor the network. */
export function resume(): Session | undefined {
  const name = localStorage.getItem(USER_ITEM)
  return name ? { name, peer: start(name) } : undefined
}

/** The first sign-in under a name makes its account. */
export async function signIn(name: string, password: string): Promise<Session> {
  const peer = await start(name, { password })
  localStorage.setItem(USER_ITEM, name)
  return { name, peer }
}

/** Deletes the user's data from this device. */
export async function signOut(peer: Peer | undefined): Promise<void> {
  try {
    await peer?.signOut({ timeoutMs: 5000 })
  } catch {
    if (!confirm('Some of your changes are not saved. Sign out, and lose them?')) return
    await peer?.signOut({ discard: true })
  }
  localStorage.removeItem(USER_ITEM)
  location.replace(location.pathname)
}

// Other tabs follow a sign-in or a sign-out.
addEventListener('storage', ({ key }) => key === USER_ITEM && location.reload())
