import { runSeaweed } from '../../scripts/test/seaweed.mjs'
import { expect, lacks, test } from '../support/fixtures.ts'
import { follow } from './reader.ts'

test('the guide to running on a bucket, with backups', async ({ tempDir, defer }) => {
  test.skip(...lacks('namespace', 'weed'))
  const { url, env, client } = await runSeaweed({ directory: await tempDir(), defer })
  for (const bucket of ['my-data', 'my-backups']) await client.fetch(`${url}/${bucket}`, { method: 'PUT' })
  const project = await follow('bucket', { tempDir, defer })
  await project.start(/http:\/\/localhost:4001/, env)
  expect((await project.run(env)).stdout).toContain('is up to date')
  await project.start(/localhost:4002/, env)
  expect((await project.run()).stdout).toBe('Water the seeds.\n')
})
