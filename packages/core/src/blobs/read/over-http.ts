import type { HttpOptions, HttpSource } from '../../access/leaf/http-source.ts'
import type { Piece } from '../model/manifest.ts'

/** In a page that has joined no gateway yet: the piece, verified, or undefined if the wire must be asked. */
export async function pieceOverHttp<T>(
  http: HttpSource,
  piece: Piece<T>,
  options: HttpOptions,
): Promise<T | undefined> {
  const bytes = await http.read({ key: piece.key, chunk: piece.chunk }, options)
  const value = bytes && (await piece.verify(bytes))
  if (bytes && value === undefined) http.retire()
  return value
}
