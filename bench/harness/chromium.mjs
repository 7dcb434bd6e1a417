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
