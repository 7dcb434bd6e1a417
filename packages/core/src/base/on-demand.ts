// Code that a page loads when it is first needed. Each `import()` is a chunk in `/seedmesh.mjs` and under a bundler.
import type { Context } from './context.ts'
import { SeedmeshError } from './errors.ts'

/** Resolves to a part's module. Rejects with `OFFLINE` if that does not load, and then the next call tries again. */
export type Part<Module> = (context?: Pick<Context, 'refreshScript'>) => Promise<Module>

export const RELOAD = 'The gateway has been upgraded since this page got its script. Reload the page.'

const declared = new Set<Part<unknown>>()

/** Declares a part, at the top level of a module. `what` completes "Seedmesh's code for …". */
export function onDemand<Module>(what: string, load: () => Promise<Module>): Part<Module> {
  let loading: Promise<Module> | undefined
  const part: Part<Module> = (context) => {
    loading ??= load().catch(async (cause) => {
      loading = undefined
      const advice = (await context?.refreshScript?.())
        ? RELOAD
        : 'Check the connection and try again. If the app has been upgraded meanwhile, reload the page.'
      throw new SeedmeshError('OFFLINE', `Seedmesh's code for ${what} did not load. ${advice}`, { cause })
    })
    return loading
  }
  declared.add(part)
  return part
}

/** For a simulation, whose fake clock cannot wait for a real `import()`. It includes the parts that parts declare. */
export async function loadEveryPart(): Promise<void> {
  for (const part of declared) await part()
}
