// The entry of the script-tag bundle, whose exports become the global `Seedmesh`.
export * from './index.ts'
