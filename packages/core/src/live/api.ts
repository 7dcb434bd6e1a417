import type { WaitOptions } from '../base/async/calls.ts'
import type { SeedmeshError } from '../base/errors.ts'

/** What a field can hold: JSON, with `Uint8Array` allowed anywhere in it. */
export type DocValue =
  | null
  | boolean
  | number
  | string
  | Uint8Array
  | readonly DocValue[]
  | { readonly [name: string]: DocValue | undefined }

/** The fields of a doc whose shape the app has not declared. */
export type DocFields = Record<string, DocValue>

/**
 * A doc's fields at one moment. It is frozen, at every depth; do not change its byte arrays. Any field may be
 * absent, unless its schema has a default.
 */
export type DocState<Fields = DocFields, Input = Fields> = Readonly<Partial<Fields>> & {
  readonly [Name in keyof Fields & keyof Input as undefined extends Input[Name]
    ? undefined extends Fields[Name]
      ? never
      : Name
    : never]: Fields[Name]
}

/** What may be set at a path in a `Value`. Nothing, if there is no such path. */
export type ValueAt<Value, Path extends readonly string[]> = Path extends readonly []
  ? Value | undefined
  : unknown extends Value
    ? DocValue | undefined
    : Value extends string | number | boolean | null | undefined | Uint8Array | readonly unknown[]
      ? never
      : Path extends readonly [infer Name, ...infer Rest extends readonly string[]]
        ? Name extends keyof Value
          ? ValueAt<Value[Name], Rest>
          : never
        : DocValue extends Value[keyof Value]
          ? DocValue | undefined
          : never

/** Fields to set. `undefined` deletes one. */
export type DocPatch<Fields = DocFields> = { readonly [Name in keyof Fields]?: Fields[Name] | undefined }

/** Who may write to a doc: anyone who can reach it, or these authors (see `peer.author`). */
export type Writers = 'anyone' | readonly string[]

/** Names a doc. The same name and writers give the same doc everywhere. */
export interface DocName {
  name: string
  writers: Writers
  /** Encrypts it. Each password gives another doc, so a wrong one opens an empty doc, whose `found` is false. */
  password?: string
}

/** The options of `createDoc`. */
export interface CreateDocOptions extends WaitOptions {
  /** Fixed for the life of the doc. By default, this peer's author alone. */
  writers?: Writers
  /**
   * Gives a key that carries a random secret. Without it nobody can read or write, gateways included.
   * @default false
   */
  encrypt?: boolean
}

/** The options of `openDoc`. */
export interface OpenDocOptions extends WaitOptions {
  /**
   * `false` reads the doc once. It can still be written to.
   * @default true
   */
  subscribe?: boolean
  /** `'local'` opens a stored copy at once, and catches up behind it. With none stored, it waits as usual. */
  wait?: 'local'
}

/** The signed facts about a field's latest write. */
export interface FieldMeta {
  author: string
  /** Milliseconds since the Unix epoch, by the writer's clock, and later than all it had seen that was not far ahead. */
  time: number
  /** True until it is acknowledged; for another peer's write, until a gateway has taken it. */
  pending: boolean
}

/** A presence value or a broadcast, and who sent it. */
export interface PeerValue {
  /** The sender's `peer.id`. Each tab has its own. */
  readonly peerId: string
  /** The sender's `peer.author`, verified. */
  readonly author: string
  readonly value: DocValue
}

/** Who has a doc or a log open now. Nothing of it is stored. */
export interface Presence {
  /** Shows a value of up to 16 KiB to the others, until it is replaced, or cleared by `null` or `undefined`. */
  set(value: DocValue | undefined): void
  /** The other peers that have set a value. It fills one round trip after presence is first used. */
  readonly others: readonly PeerValue[]
}

/**
 * What has become of this peer's writes to a doc or a log, those of other tabs and earlier runs included.
 * - `saved`: all are acknowledged.
 * - `saving`: some are on their way.
 * - `offline`: some are stored here, and wait for a gateway.
 * - `refused`: a gateway has refused one. It is tried again, until `discard()` drops it.
 */
export type SaveStatus = 'saved' | 'saving' | 'offline' | 'refused'

/** The events that docs and logs share. */
export interface SharedEvents {
  /** The new value of `live`. */
  live: boolean
  /** The new value of `status`. */
  status: SaveStatus
  /** A failure that no call could carry. Without a listener it goes to the peer's `error` event. */
  error: { error: SeedmeshError; key: string }
  /** The new value of `presence.others`. */
  presence: readonly PeerValue[]
  /** Another peer's broadcast. */
  message: PeerValue
}

/** What the listeners of `doc.on` are given. */
export interface DocEvents extends SharedEvents {
  /** The names of the fields whose values changed. No snapshot is built. */
  change: readonly string[]
}

/** What an open doc and an open log both have. */
export interface Shared<Events> {
  /** What others open it by. If it is encrypted, the key carries the secret. */
  readonly key: string
  /** Whether a subscription at a gateway is in force, and has caught up. */
  readonly live: boolean
  /**
   * False while neither the network nor this peer has anything of it: it is new, or it was evicted.
   * Undefined while this peer has nothing of it, and no gateway has said whether the network has.
   */
  readonly found: boolean | undefined
  /** What has become of this peer's writes. */
  readonly status: SaveStatus
  /** Whether this author is a writer, and its token lets it write, as far as a gateway has said. */
  readonly canWrite: boolean
  readonly presence: Presence
  /** Sends a value of up to 64 KiB to everyone else who listens now, at most once. It is not stored. */
  broadcast(value: DocValue): void
  /** Returns a function that removes the listener. */
  on<Name extends keyof Events>(event: Name, fn: (event: Events[Name]) => void): () => void
  /** Resolves when the writes made to it so far are acknowledged, whatever else the peer has under way. */
  flush(options?: WaitOptions): Promise<void>
  /** Ends the subscription, the presence and the listeners. Writes already made are still stored and sent. */
  close(): Promise<void>
}

/**
 * An open live doc: a map from field names to values, in which the latest write to a field wins.
 * `Fields` is what is read and `Input` what is written. Only a `schema` checks what others write.
 */
export interface Doc<Fields = DocFields, Input = Fields> extends Shared<DocEvents> {
  /** A snapshot, built when asked for. Its identity changes only when its content does. */
  readonly state: DocState<Fields, Input>
  /** One value, without building a snapshot. */
  get<Name extends keyof Fields & string>(field: Name): Fields[Name] | undefined
  /** Who wrote a field's value, and when. Undefined if it has none. */
  meta(field: keyof Fields & string): FieldMeta | undefined
  /**
   * Sets fields, which everyone sees change together. Resolves when the write is stored here, and
   * shows in `state`. It is sent as soon as it can be: `flush()` waits for that.
   */
  update(patch: DocPatch<Input>, options?: WaitOptions): Promise<void>
  /**
   * Writes inside a field, as in `set(['cards', id, 'done'], true)`, and makes any parent that is missing.
   * `undefined` deletes. Writes to different paths all survive. It resolves as `update` does.
   */
  set<const Path extends readonly string[]>(
    path: Path,
    value: ValueAt<Input, Path>,
    options?: WaitOptions,
  ): Promise<void>
  /** Drops this peer's refused writes, so that what was under them shows. Resolves to them, oldest first. */
  discard(options?: WaitOptions): Promise<DocPatch<Input>[]>
  /** Calls `fn` at once, with every field, and after each change. Returns a function that ends it. */
  subscribe(fn: (state: DocState<Fields, Input>, changedFields: readonly string[]) => void): () => void
}
