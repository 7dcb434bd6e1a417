// From the start of loading the script tag to the first byte of a blob, and bulk speed, near and far.
import { runInLab } from '../connections/lab.mjs'
import { figure } from '../harness/figures.mjs'

export default async function run({ quick, scale }) {
  const rounds = await runInLab(new URL('../blobs/first-byte.mjs', import.meta.url), {
    rounds: quick ? 1 : 5,
    scale,
  })
  return ['no delay', '50 ms round trip'].flatMap((link) => {
    const of = (name) => rounds.filter((it) => it.link === link).map((it) => it[name])
    return [
      figure(`${link}: loading the script`, 'ms', of('loadMs')),
      figure(`${link}: from then to the first byte`, 'ms', of('firstByteMs')),
      figure(`${link}: ${32 * scale} MiB`, 'MiB/s', of('mibPerSecond')),
    ]
  })
}
