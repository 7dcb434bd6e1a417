// examples/workspace, copied out of the checkout with only the packages that it declares, and what a user does in it.
import { cpSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { root } from '../../scripts/root.mjs'
import { button } from '../demo/page.ts'
import { installFromCheckout } from '../manual/reader.ts'
import { test as base } from '../support/fixtures.ts'

export const test = base.extend({
  actionTimeout: 30_000,
  project: async ({ tempDir }, use) => {
    const folder = await tempDir()
    const filter = (path) => !/workspace\/(node_modules|dist|\.gateway)$/.test(path)
    cpSync(`${root}examples/workspace`, folder, { recursive: true, filter })
    const { dependencies, devDependencies } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'))
    const packages = Object.keys({ ...dependencies, ...devDependencies }).filter((it) => it !== 'seedmesh')
    installFromCheckout(join(folder, 'node_modules'), packages)
    await use(folder)
  },
})

export const column = (page, name) => page.getByRole('region', { name })
export const cards = (page, name) => column(page, name).locator('.card > p:first-child')
export const card = (page, title) => page.locator('.card', { hasText: title })
export const mark = (page) => page.getByLabel('Save status')
export const note = (page) => page.getByRole('textbox', { name: 'Notes' })
export const heading = (page, name) => page.getByRole('heading', { name })

export async function signIn(page, name, password = `${name}'s password`) {
  page.removeAllListeners('dialog').on('dialog', (dialog) => dialog.accept())
  await page.getByLabel('Name', { exact: true }).fill(name)
  await page.getByLabel('Password').fill(password)
  await button(page, 'Sign in').click()
}

export async function enter(field, text) {
  await field.fill(text)
  await field.press('Enter')
}
