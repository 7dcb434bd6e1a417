import { mkdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { chromium } from '@playwright/test'
import puppeteer from 'puppeteer-core'
import { findChromium } from '../../scripts/test/programs.mjs'

export const CHROMIUM = findChromium() ?? chromium.executablePath()

/**
 * A browser whose network is not watched. Playwright has every WebSocket frame copied to it as base64,
 * which costs more than the transfer that is being measured.
 */
export function launchChromium({ args = [], ...options }) {
  return puppeteer.launch({
    executablePath: CHROMIUM,
    networkEnabled: false,
    pipe: true,
    protocolTimeout: 600_000,
    args: [
      '--disable-background-networking',
      '--disable-gpu',
      ...(process.getuid?.() === 0 ? ['--no-sandbox'] : []),
      ...args,
    ],
    ...options,
  })
}

/** Starts a CPU profile of a page's main thread. Resolves to a function that writes it into `directory`. */
export async function profilePage(tab, directory) {
  const session = await tab.createCDPSession()
  await session.send('Profiler.enable')
  await session.send('Profiler.start')
  return async () => {
    const { profile } = await session.send('Profiler.stop')
    mkdirSync(directory, { recursive: true })
    writeFileSync(join(directory, `page.${tab.browser().process().pid}.cpuprofile`), JSON.stringify(profile))
  }
}
