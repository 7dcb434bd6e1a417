// ACME Renewal Information (RFC 9773): the authority says when to renew a certificate, and brings that forward
// when it revokes one.
import { X509Certificate } from 'node:crypto'
import { createClient } from './library.ts'
import type { RenewalWindow } from './schedule.ts'

/** Undefined if the authority offers none. Rejects if it could not be asked, or its answer is not valid. */
export async function fetchRenewalWindow(
  account: { directoryUrl: string; accountKey: string },
  cert: string,
  signal: AbortSignal,
): Promise<RenewalWindow | undefined> {
  const { directory, get } = createClient(account, signal)
  const { renewalInfo } = await directory()
  if (!renewalInfo) return undefined
  const { data, retryAfterMs } = await get(`${renewalInfo.replace(/\/$/, '')}/${await certificateId(cert)}`)
  const { start = '', end = '' } =
    (data as { suggestedWindow?: Record<string, string> }).suggestedWindow ?? {}
  const [startMs, endMs] = [Date.parse(start), Date.parse(end)]
  if (!(startMs < endMs)) throw new Error('its answer has no valid window')
  return { startMs, endMs, retryAfterMs }
}

/** The issuer's key identifier and the serial number (section 4.1). */
export async function certificateId(cert: string): Promise<string> {
  await import('reflect-metadata')
  const x509 = await import('@peculiar/x509')
  const { raw, serialNumber } = new X509Certificate(cert)
  const { keyId = '' } =
    new x509.X509Certificate(raw).getExtension(x509.AuthorityKeyIdentifierExtension) ?? {}
  // As in DER, where a zero byte keeps a number whose first bit is set from being negative.
  const serial = /^[0-7]/.test(serialNumber) ? serialNumber : `00${serialNumber}`
  return [keyId, serial].map((hex) => Buffer.from(hex, 'hex').toString('base64url')).join('.')
}
