/** A reporter for both Vitest and Playwright: it names each skipped test, and in CI fails the run. */
export default class SkipReporter {
  #skipped = []

  // Vitest calls this one.
  onTestRunEnd(modules) {
    for (const test of modules.flatMap((module) => [...module.children.allTests('skipped')])) {
      this.#skipped.push(`${test.fullName}: ${test.result().note ?? 'no reason given'}`)
    }
    if (this.#report()) process.exitCode = 1
  }

  // Playwright calls these three.
  onTestEnd(test, result) {
    if (result.status !== 'skipped') return
    const reason = test.annotations.find(({ type }) => type === 'skip')?.description
    this.#skipped.push(`${test.title}: ${reason ?? 'no reason given'}`)
  }

  onEnd() {
    return this.#report() ? { status: 'failed' } : undefined
  }

  printsToStdio() {
    return false
  }

  /** Returns whether the run must fail. */
  #report() {
    const fails = this.#skipped.length > 0 && Boolean(process.env.CI)
    // A run filtered by name "skips" all the rest.
    const shown = this.#skipped.filter((line) => fails || !line.endsWith('no reason given'))
    for (const line of shown) console.warn(`SKIPPED ${line}`)
    if (fails) console.error('In CI, a skipped test is a failure.')
    return fails
  }
}
