'use client'
import { useEffect, useState } from 'react'
import { SeedmeshError } from 'seedmesh'
import { useDoc } from 'seedmesh/react'
import { roundTrip } from '../src/round-trip.js'

export function Client({ gateway }) {
  const [text, setText] = useState(`rendered with ${new SeedmeshError('OFFLINE', '').name}`)
  useEffect(() => void roundTrip(gateway, 'from the page').then(setText), [gateway])
  return <p>{text}</p>
}

export function Note() {
  const { state, status } = useDoc({ name: 'note', writers: 'anyone' })
  return <p>{state?.text ?? status}</p>
}
