import type { Log } from './context.ts'

/** A leaf's log: silent but for warnings, since it runs inside somebody's app. */
export const consoleLog: Log = {
  debug() {},
  info() {},
  warn(fields, message) {
    console.warn(`Seedmesh: ${message}`, ...('err' in fields ? [fields.err] : []))
  },
}
