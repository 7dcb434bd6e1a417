import { PeerProvider } from 'seedmesh/react'
import { roundTrip } from '../src/round-trip.js'
import { Client, Note } from './client.js'

export default async function Page({ searchParams }) {
  const { gateway } = await searchParams
  return (
    <>
      <p>{await roundTrip(gateway, 'from the server')}</p>
      <Client gateway={gateway} />
      <PeerProvider options={{ gateways: gateway }}>
        <Note />
      </PeerProvider>
    </>
  )
}
