import { type ReactNode, useEffect, useState } from 'react'
import type { Space } from 'seedmesh'
import { usePeer, useUrl } from 'seedmesh/react'
import { report } from '../ui/toast.tsx'
import { type Attachment, type Board, newId } from './model.ts'

const MAX_PREVIEW_BYTES = 10_000_000
const kilobytes = new Intl.NumberFormat(undefined, {
  style: 'unit',
  unit: 'kilobyte',
  maximumFractionDigits: 0,
})
const megabytes = new Intl.NumberFormat(undefined, {
  style: 'unit',
  unit: 'megabyte',
  maximumFractionDigits: 1,
})
const sizeText = (bytes: number): string =>
  bytes < 1e6 ? kilobytes.format(Math.ceil(bytes / 1e3)) : megabytes.format(bytes / 1e6)

interface Upload {
  id: string
  cardId: string
  name: string
  /** From 0 to 1. */
  done: number
}

export interface Uploads {
  pending: Upload[]
  start(space: Space, board: Board, cardId: string, file: File): Promise<void>
}

/** Uploads belong to the board's page, so that they outlast a card's dialog. A card lists a file once it is kept. */
export function useUploads(): Uploads {
  const [pending, setPending] = useState<Upload[]>([])
  const isBusy = pending.length > 0
  useEffect(() => {
    const warn = (event: Event): void => event.preventDefault()
    if (isBusy) addEventListener('beforeunload', warn)
    return () => removeEventListener('beforeunload', warn)
  }, [isBusy])

  async function start(space: Space, board: Board, cardId: string, file: File): Promise<void> {
    const { name, type, size } = file
    const id = newId()
    const onProgress = ({ bytes }: { bytes: number }): void =>
      setPending((all) => all.map((it) => (it.id === id ? { ...it, done: bytes / (size || 1) } : it)))
    setPending((all) => [...all, { id, cardId, name, done: 0 }])
    try {
      const key = await space.put(file, { onProgress })
      await board.set(['cards', cardId, 'files', id], { key, name, type, size }).catch(async (error) => {
        // The card has been deleted, or the board closed, and nothing would lead to the file.
        await space.erase(key)
        throw error
      })
    } finally {
      setPending((all) => all.filter((it) => it.id !== id))
    }
  }
  return { pending, start }
}

/** Deletes a file for good. One that the space no longer has must not hold up its card. */
export async function eraseFile(space: Space, { key }: Attachment): Promise<void> {
  await space.erase(key).catch((error) => {
    if (error.code !== 'NOT_FOUND') throw error
  })
}

interface Props {
  id: string
  files: Record<string, Attachment>
  board: Board
  space: Space
  canWrite: boolean
  uploads: Uploads
}

export function Attachments({ id, files, board, space, canWrite, uploads }: Props): ReactNode {
  const { online } = usePeer()
  async function remove(fileId: string, file: Attachment): Promise<void> {
    if (!confirm(`Delete “${file.name}” for everyone?`)) return
    await eraseFile(space, file)
    await board.set(['cards', id, 'files', fileId], undefined)
  }

  return (
    <>
      <ul className="list" aria-label="Files">
        {Object.entries(files).map(([fileId, file]) => (
          <li key={fileId}>
            <Download file={file} />
            {canWrite && (
              <button
                type="button"
                className="quiet"
                aria-label={`Delete ${file.name}`}
                disabled={!online}
                onClick={() => remove(fileId, file).catch(report)}
              >
                Delete
              </button>
            )}
          </li>
        ))}
        {uploads.pending
          .filter((it) => it.cardId === id)
          .map(({ id, name, done }) => (
            <li key={id}>
              <bdi className="grow">{name}</bdi>
              <progress value={done} aria-label={`Uploading ${name}`} />
            </li>
          ))}
      </ul>
      {canWrite && (
        <label className="picker">
          {online ? 'Attach files' : 'Files can be attached when you are online'}
          <input
            type="file"
            multiple
            disabled={!online}
            onChange={({ target }) => {
              for (const file of target.files ?? []) uploads.start(space, board, id, file).catch(report)
              target.value = ''
            }}
          />
        </label>
      )}
    </>
  )
}

function Download({ file: { key, name, type, size } }: { file: Attachment }): ReactNode {
  const { peer } = usePeer()
  const preview = useUrl(type.startsWith('image/') && size <= MAX_PREVIEW_BYTES ? key : undefined, { type })
  async function download(): Promise<void> {
    const href = await peer?.url(key, { download: name })
    Object.assign(document.createElement('a'), { href, download: name }).click()
  }
  return (
    <button type="button" className="file grow" onClick={() => download().catch(report)}>
      {preview.url ? (
        <img src={preview.url} alt="" />
      ) : (
        <span className="kind" aria-hidden>
          {name.match(/\.(\w{1,4})$/)?.[1]}
        </span>
      )}
      <bdi className="grow">{name}</bdi>
      <span className="faint">{sizeText(size)}</span>
    </button>
  )
}
