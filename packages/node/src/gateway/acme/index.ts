// `tls: 'auto'`: gets a certificate by ACME (RFC 8555), and keeps it renewed. This file is the driver.
// schedule.ts decides when to ask, by the advice of renewal-info.ts. order.ts asks through library.ts, challenges.ts answers the authority's
// checks, and state.ts stores the account and the certificate.
import type { Socket } from 'node:net'
import type { TLSSocketOptions } from 'node:tls'
import { sleep } from '#core/base/async/abort.ts'
import type { Cancel, Clock } from '#core/base/clock.ts'
import type { Log } from '#core/base/context.ts'
import { messageOf } from '#core/base/errors.ts'
import type { AutoTls } from '../config/auto-tls.ts'
import { listenTcp, type TcpListener } from '../tcp/listener.ts'
import type { Certificate } from '../tcp/tls-certificate.ts'
import { type Answer, ChallengeResponder } from './challenges.ts'
import {
  earliestAttempt,
  renewalGapMs,
  renewalTime,
  retryDelayMs,
  timeInWindow,
  windowCheckDelayMs,
  withFailure,
} from './schedule.ts'
import { type AcmeState, type LoadedPair, loadPair, loadState, type StateStore, saveState } from './state.ts'

/** How long a gateway with no valid certificate waits for one before it says that it is ready. */
const FIRST_ATTEMPT_WAIT_MS = 30_000
/** Deadlines follow the wall clock, which timers do not while the machine sleeps. */
const MAX_SLEEP_MS = 600_000
const WINDOW_RETRY_MS = 3_600_000
const HTTP_PORT = 80

export interface AutoCertificateDeps {
  records: StateStore
  listener: Pick<TcpListener, 'hosts' | 'port'>
  /** Serves a socket as the gateway's own port does. */
  accept(socket: Socket): void
}

export class AutoCertificate implements Certificate {
  readonly #settings: AutoTls
  readonly #clock: Clock
  readonly #log: Log
  readonly #responder = new ChallengeResponder()
  readonly #stopping = new AbortController()
  #inForce: LoadedPair | undefined
  #running: Promise<void> | undefined

  constructor(settings: AutoTls, { clock, log }: { clock: Clock; log: Log }) {
    this.#settings = settings
    this.#clock = clock
    this.#log = log
  }

  get validToMs(): number | undefined {
    return this.#inForce?.validToMs
  }

  tlsOptions(): TLSSocketOptions | undefined {
    return this.#responder.tlsOptions(this.#inForce?.context)
  }

  httpAnswer(path: string): string | undefined {
    return this.#responder.httpAnswer(path)
  }

  /**
   * Puts the stored certificate in force, and goes on in the background. `attempted` resolves at once if that
   * is valid, and else when the first attempt has ended, however it went.
   */
  async start(deps: AutoCertificateDeps): Promise<{ attempted: Promise<void> }> {
    const state = await loadState(deps.records, this.#settings, this.#log)
    // Before any order: a gateway that cannot store its certificate would order one at every start.
    await saveState(deps.records, state)
    this.#inForce = state.issued && loadPair(state.issued)
    if (this.#inForce) this.#log.info(this.#describe(state), 'loaded the TLS certificate')
    const attempted = new Promise<void>((resolve) => {
      const cancel = this.#clock.after(FIRST_ATTEMPT_WAIT_MS, resolve)
      const done = (): void => {
        cancel()
        resolve()
      }
      if ((this.validToMs ?? 0) > this.#clock.now()) done()
      this.#running = this.#keepRenewed(state, deps, done)
        .catch((error) => {
          if (!this.#stopping.signal.aborted)
            this.#log.warn({ reason: messageOf(error) }, 'stopped renewing the TLS certificate')
        })
        .finally(done)
    })
    return { attempted }
  }

  async stop(): Promise<void> {
    this.#stopping.abort()
    await this.#running
  }

  async #keepRenewed(state: AcmeState, deps: AutoCertificateDeps, onAttempted: () => void): Promise<void> {
    const clock = this.#clock
    const { signal } = this.#stopping
    let failuresInARow = 0
    let notBeforeMs = earliestAttempt(state)
    if (notBeforeMs > state.renewAtMs && notBeforeMs > clock.now()) {
      const fields = { host: state.host, retryAt: new Date(notBeforeMs).toISOString() }
      this.#log.warn(
        fields,
        "waiting to ask for a TLS certificate, to keep within the authority's rate limits",
      )
    }
    for (;;) {
      await this.#untilDue(state, notBeforeMs, deps, onAttempted)
      // Loaded only when it is needed, as the library is large.
      const { requestCertificate } = await import('./order.ts')
      const outcome = await requestCertificate({
        settings: this.#settings,
        accountKey: state.accountKey,
        replaces: state.issued?.cert,
        order: state.order,
        clock,
        signal,
        keep: (order) => this.#save(Object.assign(state, { order }), deps),
        onTerms: (url) => this.#announceTerms(state, url),
        present: (answer) => this.#present(answer, deps),
      })
      const nowMs = clock.now()
      if ('issued' in outcome) {
        this.#inForce = loadPair(outcome.issued)
        failuresInARow = 0
        const { validFromMs, validToMs } = this.#inForce
        notBeforeMs = state.issued ? nowMs + renewalGapMs(validFromMs, validToMs) : 0
        const renewAtMs = renewalTime(validFromMs, validToMs, nowMs)
        Object.assign(state, { issued: outcome.issued, order: undefined, renewAtMs })
        await this.#save(state, deps)
        this.#log.info(this.#describe(state), 'got a TLS certificate')
        continue
      }
      const { failure, reason, advice } = outcome
      Object.assign(state, withFailure(state, failure, nowMs))
      await this.#save(state, deps)
      signal.throwIfAborted()
      notBeforeMs = Math.max(
        earliestAttempt(state),
        nowMs + retryDelayMs(failure, ++failuresInARow, clock.random()),
      )
      const validTo = this.validToMs && new Date(this.validToMs).toISOString()
      this.#log.warn(
        { host: state.host, reason, advice, validTo, retryAt: new Date(notBeforeMs).toISOString() },
        validTo ? 'could not renew the TLS certificate' : 'could not get a TLS certificate',
      )
    }
  }

  /** Waits for the time to renew, and meanwhile asks the authority whether that has changed. */
  async #untilDue(
    state: AcmeState,
    notBeforeMs: number,
    deps: AutoCertificateDeps,
    onWaiting: () => void,
  ): Promise<void> {
    const clock = this.#clock
    const random = clock.random()
    const dueAtMs = (): number => Math.max(state.renewAtMs, notBeforeMs)
    let checkAtMs = 0
    while (clock.now() < dueAtMs()) {
      onWaiting()
      if (clock.now() >= checkAtMs) checkAtMs = clock.now() + (await this.#followWindow(state, random, deps))
      const waitMs = Math.min(dueAtMs(), checkAtMs) - clock.now()
      await sleep(clock, Math.min(Math.max(waitMs, 0), MAX_SLEEP_MS), this.#stopping.signal)
    }
  }

  /** Moves the time to renew into the authority's window. Resolves to the wait until it should be asked again. */
  async #followWindow(state: AcmeState, random: number, deps: AutoCertificateDeps): Promise<number> {
    const { signal } = this.#stopping
    const inForce = this.#inForce
    // A renewal that is due stays due, and nobody may ask about an expired certificate.
    if (!state.issued || !inForce || Math.min(state.renewAtMs, inForce.validToMs) <= this.#clock.now())
      return Infinity
    try {
      const { fetchRenewalWindow } = await import('./renewal-info.ts')
      const window = await fetchRenewalWindow(state, state.issued.cert, signal)
      const renewAtMs = window ? timeInWindow(window, inForce, random) : state.renewAtMs
      if (renewAtMs !== state.renewAtMs) {
        await this.#save(Object.assign(state, { renewAtMs }), deps)
        this.#log.info(this.#describe(state), 'the certificate authority set the time to renew')
      }
      return windowCheckDelayMs(window?.retryAfterMs)
    } catch (error) {
      signal.throwIfAborted()
      this.#log.info({ reason: messageOf(error) }, 'could not ask the certificate authority when to renew')
      return WINDOW_RETRY_MS
    }
  }

  /** A warning, so that a program with the default log shows it too. It is given once for each version of the terms. */
  #announceTerms(state: AcmeState, url: string | undefined): void {
    const terms = url ?? 'none published'
    if (terms === state.terms) return
    state.terms = terms
    const authority = new URL(state.directoryUrl).host
    this.#log.warn({ authority, terms }, `automatic TLS accepts the terms of service of ${authority}`)
  }

  async #present(answer: Answer, { listener, accept }: AutoCertificateDeps): Promise<Cancel> {
    let extra: TcpListener | undefined
    if (answer.type === 'http-01' && ![listener.port, this.#settings.publicPort].includes(HTTP_PORT)) {
      const wanted = { hosts: listener.hosts, port: HTTP_PORT, optionName: String }
      // Go on without it: port 80 may be forwarded to the gateway's own port.
      extra = await listenTcp(wanted, this.#log).catch((error: Error) => {
        this.#log.info(
          { reason: messageOf(error.cause) },
          'could not listen on port 80 for the certificate authority',
        )
        return undefined
      })
      extra?.serve(accept)
    }
    this.#responder.present(answer)
    return () => {
      this.#responder.withdraw()
      extra?.stop()
    }
  }

  async #save(state: AcmeState, { records }: AutoCertificateDeps): Promise<void> {
    await saveState(records, state).catch((error) =>
      this.#log.warn({ reason: messageOf(error) }, 'could not store the TLS certificate'),
    )
  }

  #describe({ host, renewAtMs, terms }: AcmeState): object {
    const [validTo, renewAt] = [this.validToMs ?? 0, renewAtMs].map((ms) => new Date(ms).toISOString())
    return { host, validTo, renewAt, terms }
  }
}
