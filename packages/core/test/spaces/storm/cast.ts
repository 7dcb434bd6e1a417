import { sleep } from '#core/base/async/abort.ts'
import { concat, utf8 } from '#core/base/bytes.ts'
import { Secret } from '#core/base/crypto.ts'
import { keyBytes } from '#core/base/keys.ts'
import { valueContext } from '#core/live/model/cipher.ts'
import { signUpdate, valueBytes } from '#core/live/model/update.ts'
import { encodeValue } from '#core/live/model/value-codec.ts'
import { SUBSCRIBE, UPDATE } from '#core/live/sync/protocol.ts'
import { Keyring, spaceCipher } from '#core/spaces/keys/index.ts'
import { Roster } from '#core/spaces/model/index.ts'
import { entryOf } from '#core/spaces/roster-replica.ts'
import { YEAR_MS } from '../../live/stage.ts'

/** One write, whose text is in its value. */
export interface Mark {
  text: string
  kind: 'board' | 'chat'
  writer: Person
  /** Its writer was out, and every gateway that it could reach had heard. */
  isLate: boolean
  /** The ex-members whose secrets must not open it. */
  hiddenFrom: Set<Person>
}

/** One author on its own leaf, who writes to the space's doc and log for as long as it is let. */
export class Person {
  readonly world
  readonly node
  readonly author: string
  space
  board
  chat
  /** Set once it has left, or its removal has resolved. */
  isOut = false
  /** Whether every gateway that it can reach has heard so. */
  isKnownOut = false
  /** The authors of whose membership it has heard. */
  readonly #known = new Set<string>()
  #life = {}

  constructor(world, node) {
    this.world = world
    this.node = node
    this.author = node.peer.author
  }

  /** Opens the doc and the log, and goes on writing whenever the world is not calm. */
  async enter(opening) {
    const goneBefore = this.world.people.filter((it) => it.isKnownOut)
    this.space = await opening
    for (const { author } of goneBefore) this.#known.add(author)
    this.space.subscribe(({ members }) => {
      for (const { author } of members) this.#known.add(author)
    })
    ;[this.board, this.chat] = await Promise.all([this.space.openDoc('board'), this.space.openLog('chat')])
    void this.#live()
    return this
  }

  async restart() {
    this.#life = {}
    await this.node.start()
    await this.enter(this.node.peer.openSpace(this.space.key))
  }

  quit() {
    this.#life = {}
    this.node.crash()
  }

  async write(kind = this.world.chance.pick(['board', 'chat'])) {
    const mark = this.#mark(kind)
    try {
      await (kind === 'board' ? this.board.update({ [mark.text]: mark.text }) : this.chat.append(mark.text))
      this.world.marks.push(mark)
      return mark
    } catch (error) {
      if (error.code !== 'FORBIDDEN' || this.board.canWrite) throw error
    }
  }

  /** Sends its gateways a well-formed write with any date, as a leaf would that ignores its removal. */
  async forge() {
    const { chance, clock, marks } = this.world
    const { deps } = await this.node.engine.docs.internals()
    const { key } = this.board
    const cipher = spaceCipher(await this.keyring(await this.updatesOf(this.space.key)), key)
    const sent = []
    for (const peerId of this.node.engine.gateways.joined()) {
      const mark = this.#mark('board')
      const name = utf8(mark.text)
      const field = cipher.blind(name)
      const plain = concat([Uint8Array.of(0, name.length), name, encodeValue(mark.text)])
      const value = cipher.seal('value', valueContext(field, keyBytes(this.author)), plain)
      const timestamp = 1000 * Math.floor(clock.now() + chance.pick([-YEAR_MS, -60_000, 0, 30_000]))
      const update = await signUpdate(deps.hash, deps.author.signer, key, timestamp, [
        { field, name: utf8(field), value },
      ])
      const ask = (method, request) =>
        deps.wire.request(peerId, method, request, { signal: this.world.within(5000) }).catch(() => {})
      marks.push({ ...mark, isForged: true })
      sent.push(mark)
      if (this.isKnownOut) await ask(SUBSCRIBE, { key, session: 1 + chance.below(1e6) })
      await ask(UPDATE, { key, updates: update.bytes, own: chance.below(2) === 0 })
    }
    return sent
  }

  /** What its replica of a key has. */
  async updatesOf(key) {
    const doc = (await this.node.engine.docs.internals()).registry.open(key)
    const release = doc.retain({ open: true })
    await doc.replica.load()
    return doc.replica.updates().finally(release)
  }

  /** All that its secret opens in a roster with these updates. */
  async keyring(updates) {
    const { crypto } = this.node.engine.context
    const roster = new Roster(this.space.key, keyBytes(this.world.owner.author))
    roster.add(updates.map((it) => entryOf(crypto, it)))
    const seed = new Secret(keyBytes(this.node.peer.exportAuthor()))
    const keyring = new Keyring(crypto, roster, { id: this.author, seed })
    await keyring.refresh()
    return keyring
  }

  /** The marks that it can read, if it is handed all that `member` has. */
  async opens(member: Person): Promise<Set<string>> {
    const keyring = await this.keyring(await member.updatesOf(this.space.key))
    const texts = new Set<string>()
    for (const { key } of [member.board, member.chat]) {
      const cipher = spaceCipher(keyring, key)
      for (const entry of (await member.updatesOf(key)).flatMap((it) => it.entries)) {
        const plain = cipher.open('value', valueContext(entry.field, entry.update.author), valueBytes(entry))
        if (plain) texts.add(/write \d+\./.exec(Buffer.from(plain).toString('latin1'))[0])
      }
    }
    return texts
  }

  #mark(kind): Mark {
    const { world } = this
    const members = this.space.members.map((it) => it.author)
    const hiddenFrom = world.people.filter(
      (it) => it.isOut && this.#known.has(it.author) && !members.includes(it.author),
    )
    return {
      text: `write ${world.serial++}.`,
      kind,
      writer: this,
      isLate: this.isKnownOut,
      hiddenFrom: new Set(this.space.role ? hiddenFrom : []),
    }
  }

  async #live() {
    const { world } = this
    for (const life = this.#life; life === this.#life; ) {
      if (!world.isCalm)
        await this.write().catch((error) => world.fail(`${this.node.name} could not write`, error))
      await sleep(world.clock, world.chance.between(100, 20_000))
    }
  }
}
