import { execFileSync } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'

/** Writes a self-signed certificate for localhost. `name` tells one from another. Needs openssl. */
export function writeCertificate(directory, name = 'test') {
  const [tlsCert, tlsKey] = [join(directory, 'cert.pem'), join(directory, 'key.pem')]
  const key = ['-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256', '-nodes', '-keyout', tlsKey]
  const names = [
    '-subj',
    `/CN=${name}`,
    '-addext',
    'subjectAltName=DNS:localhost,DNS:secure.test,IP:127.0.0.1',
  ]
  execFileSync('openssl', ['req', '-x509', '-days', '2', ...key, ...names, '-out', tlsCert], {
    stdio: 'pipe',
  })
  return { files: { tlsCert, tlsKey }, ca: readFileSync(tlsCert, 'utf8') }
}
