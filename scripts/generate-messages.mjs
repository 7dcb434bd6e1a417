// Writes beside each .proto under packages/ a .pb.ts, with each message's type and its table for base/message.ts.
// With --check, fails if a .pb.ts is out of date instead.
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { basename, dirname, join, posix } from 'node:path'
import protobuf from 'protobufjs'

const RUNTIME = 'packages/core/src/base/message.ts'
/** By a field's type: the method that reads and writes it, and its type in TypeScript. */
const SCALARS = {
  string: ['string', 'string'],
  bytes: ['bytes', 'Uint8Array'],
  bool: ['bool', 'boolean'],
  uint32: ['uint32', 'number'],
  int32: ['int32', 'number'],
  sfixed32: ['sfixed32', 'number'],
  uint64: ['uint64Number', 'number'],
  double: ['double', 'number'],
}

function namesOf({ values }) {
  const names = []
  for (const [name, number] of Object.entries(values)) names[number] = `'${name}'`
  return names
}

function enumSource({ name, values }) {
  const members = Object.keys(values).map((it) => `${it}: '${it}'`)
  return `export const ${name} = { ${members.join(', ')} } as const\nexport type ${name} = keyof typeof ${name}`
}

function fieldSource({ id, name, fullName, type, resolvedType, repeated, map, partOf, options = {} }) {
  const isMessage = resolvedType instanceof protobuf.Type
  if ((!resolvedType && !SCALARS[type]) || map || (partOf && !options.proto3_optional)) {
    throw new Error(`${RUNTIME} cannot encode the type of ${fullName}.`)
  }
  const limit = options['(protons.options).limit'] ?? 'Infinity'
  const isOptional = !repeated && (options.proto3_optional || isMessage)
  const [method, typeName = type] = SCALARS[type] ?? []
  const codec = method ? `'${method}'` : isMessage ? type : `[${namesOf(resolvedType).join(', ')}]`
  const count = repeated ? `, ${limit}` : isOptional ? ", 'optional'" : ''
  return {
    member: `  ${name}${isOptional ? '?' : ''}: ${typeName}${repeated ? '[]' : ''}\n`,
    row: `  [${id}, '${name}', ${codec}${count}],\n`,
  }
}

function messageSource({ name, fieldsArray }) {
  const fields = fieldsArray.map(fieldSource)
  const block = (part) => (fields.length > 0 ? `\n${fields.map((it) => it[part]).join('')}` : '')
  return `export interface ${name} {${block('member')}}
export const ${name} = /* @__PURE__ */ message<${name}>([${block('row')}])`
}

function sourceOf(schema) {
  const { root } = protobuf.parse(readFileSync(schema, 'utf8'))
  // A table names those of its nested messages, so they come before it.
  const ordered = new Set()
  const visit = (type) => {
    for (const { resolvedType } of type.fieldsArray ?? []) if (resolvedType) visit(resolvedType)
    ordered.add(type)
  }
  root.resolveAll().nestedArray.forEach(visit)
  const runtime = posix.relative(dirname(schema).replaceAll('\\', '/'), RUNTIME)
  return `// Generated from ${basename(schema)} by scripts/generate-messages.mjs. Do not edit.
import { message } from '${runtime}'

${[...ordered].map((type) => (type.values ? enumSource(type) : messageSource(type))).join('\n\n')}
`
}

for (const path of readdirSync('packages', { recursive: true }).filter((it) => it.endsWith('.proto'))) {
  const schema = join('packages', path)
  const target = schema.replace(/proto$/, 'pb.ts')
  const code = sourceOf(schema)
  if (existsSync(target) && readFileSync(target, 'utf8') === code) continue
  if (process.argv.includes('--check')) {
    console.error(`${target} is out of date. Run: node scripts/generate-messages.mjs`)
    process.exitCode = 1
  } else writeFileSync(target, code)
}
