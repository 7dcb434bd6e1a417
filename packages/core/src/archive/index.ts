// The archive: what a gateway keeps, as a log-structured store in a bucket that several gateways may share.
// archive.ts takes the calls, and committer.ts and staging.ts turn writes into objects (format.ts), which
// objects.ts puts and gets. catalog.ts merges the index objects, as an observed-remove set, into what is where.
// reader.ts fetches parts, compaction.ts clears up, and backup.ts copies one bucket to another.

export { type ArchiveOptions, openArchive } from './archive.ts'
