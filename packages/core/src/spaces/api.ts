import type { WaitOptions } from '../base/async/calls.ts'
import type { BlobData, PutOptions } from '../blobs/api.ts'
import type { FilesInput, PutFilesOptions } from '../files/api.ts'
import type { Doc, DocFields, DocValue, OpenDocOptions } from '../live/api.ts'
import type { Log, LogParameters, OpenLogOptions } from '../live/log-api.ts'
import type { DocSchemaOption, LogSchemaOption } from '../live/schema-api.ts'

/** Each role may do what those after it may. Admins manage writers, readers and invitations, and the owner admins. */
export type Role = 'owner' | 'admin' | 'writer' | 'reader'

/** One member of a space. */
export interface Member {
  readonly author: string
  readonly role: Role
  /** What the member gave to `createSpace` or `joinSpace`. Gateways cannot read it. */
  readonly name: string | undefined
}

/** An invitation that can still be used. Its text is not kept. */
export interface Invite {
  readonly id: string
  readonly role: Role
  readonly usesLeft: number
  /** Milliseconds since the Unix epoch. */
  readonly expires: number
}

/** The options of `createSpace` and `joinSpace`. */
export interface JoinSpaceOptions extends WaitOptions {
  /** How this member shows in `members`. */
  name?: string
}

/** The options of `openSpace`. */
export interface OpenSpaceOptions extends WaitOptions {
  /** `'local'` opens a stored copy at once, and catches up behind it. */
  wait?: 'local'
}

/** A peer's calls for spaces. */
export interface SpaceCalls {
  /** Makes a space whose owner is this author. It works offline. */
  createSpace(options?: JoinSpaceOptions): Promise<Space>
  /** Joins with the text from `space.invite()`. It needs a gateway, and no member online. For a member it only opens. */
  joinSpace(invite: string, options?: JoinSpaceOptions): Promise<Space>
  /** Opens a space that this author is a member of, or offline its stored copy. Rejects with `FORBIDDEN` for a stranger. */
  openSpace(key: string, options?: OpenSpaceOptions): Promise<Space>
  /** The keys of the spaces that this author is a member of, on any device. Offline, of those stored on this one. */
  spaces(options?: WaitOptions): Promise<string[]>
}

/** The options of `space.add`. */
export interface AddOptions extends WaitOptions {
  /** @default 'writer' */
  role?: Exclude<Role, 'owner'>
}

/** The options of `space.invite`. */
export interface InviteOptions extends AddOptions {
  /**
   * How many authors may join with it.
   * @default 1
   */
  uses?: number
  /** By default, seven days. */
  expiresInMs?: number
}

/** The options of `space.put` and `space.putFiles`. */
export interface SpacePutOptions extends Omit<PutOptions, 'encrypt' | 'size'> {
  /** How it shows in `contents()`. By default a `File` has its own name. */
  name?: string
}

/** One doc, log, file or folder of a space. */
export interface SpaceItem {
  readonly kind: 'doc' | 'log' | 'blob' | 'folder'
  readonly name: string | undefined
  /** A file's or a folder's carries its secret. */
  readonly key: string
  /** What the gateways charge for it. Offline, what it takes on this device. */
  readonly bytes: number
}

/** Docs, logs and files of a group whose members change. All of it is encrypted end to end, and kept. */
export interface Space {
  /** What members open it by. It grants nothing, so it can stand in a URL. */
  readonly key: string
  /** This author's role. Undefined once it has left or been removed, or the space is deleted. */
  readonly role: Role | undefined
  /** A frozen snapshot, whose identity changes only when its content does. */
  readonly members: readonly Member[]
  /** The open invitations, as such a snapshot. */
  readonly invites: readonly Invite[]
  /** Calls `fn` at once, and after each change of `role`, `members` or `invites`. Returns a function that ends it. */
  subscribe(fn: (space: Space) => void): () => void

  /** Resolves to the text for `joinSpace`. It is a secret: put it in a link's fragment. */
  invite(options?: InviteOptions): Promise<string>
  /** Ends an invitation, given its text or its id. Those who have joined with it stay. */
  revoke(inviteOrId: string, options?: WaitOptions): Promise<void>
  /** Makes an author a member, or changes a member's role. */
  add(author: string, options?: AddOptions): Promise<void>
  /** Ends a membership and all open invitations. What is written next is under a secret that the author never had. */
  remove(author: string, options?: WaitOptions): Promise<void>
  /** Ends this author's membership, after sending its writes. The owner cannot leave. */
  leave(options?: WaitOptions): Promise<void>

  /** Opens the space's doc of this name, which is made at the first write, or of this key. */
  openDoc<Fields = DocFields, Input = Fields>(
    name: string,
    options?: OpenDocOptions & DocSchemaOption<Fields, Input>,
  ): Promise<Doc<Fields, Input>>
  /** As `openDoc`. The same name with other `maxEntries` or `compactable` is another log. */
  openLog<Value = DocValue, Input = Value>(
    name: string,
    options?: OpenLogOptions & LogParameters & LogSchemaOption<Value, Input>,
  ): Promise<Log<Value, Input>>

  /** As the peer's, but always encrypted, and kept by the space. The key works with `peer.get` and `peer.url`. */
  put(data: BlobData, options?: SpacePutOptions & Pick<PutOptions, 'size'>): Promise<string>
  /** As `put`, for a folder. */
  putFiles(files: FilesInput, options?: SpacePutOptions & Pick<PutFilesOptions, 'all'>): Promise<string>
  /** The docs, logs and files, sorted by name. Offline it gives what this device knows of. */
  contents(options?: WaitOptions): Promise<SpaceItem[]>
  /** Deletes one of the `contents` for good. Its name can be used again, and gets a new key. */
  erase(key: string, options?: WaitOptions): Promise<void>
  /** For the owner: deletes the space and all that is in it, for good. */
  delete(options?: WaitOptions): Promise<void>

  /** Stops following the members. Docs and logs that were opened through it stay open until they are closed. */
  close(): Promise<void>
}
