/** What is used of a validator that follows https://standardschema.dev, as those of Zod, Valibot and ArkType do. */
export interface StandardSchema<Input = unknown, Output = Input> {
  readonly '~standard': {
    readonly version: 1
    readonly validate: (value: unknown) => SchemaResult | Promise<SchemaResult>
    readonly types?: { readonly input: Input; readonly output: Output } | undefined
  }
}

export interface SchemaResult {
  readonly value?: unknown
  readonly issues?: readonly SchemaIssue[] | undefined
}

export interface SchemaIssue {
  readonly message: string
  readonly path?: readonly (PropertyKey | { readonly key: PropertyKey })[] | undefined
}

/** Checks a doc, and gives its types: `Fields` is what is read, and `Input` what is written. */
export interface DocSchemaOption<Fields, Input> {
  /**
   * A schema for each field, as in `{ title: z.string() }`. A write that does not match is refused. Of what others
   * wrote, the part that does not match is hidden, and reported as an `error` event. Other fields are left out.
   */
  schema?: { readonly [Name in keyof Fields]: StandardSchema<unknown, Fields[Name]> } & {
    readonly [Name in keyof Input]: StandardSchema<Input[Name], unknown>
  }
}

/** Checks a log, and gives its types: `Value` is what is read, and `Input` what is appended. */
export interface LogSchemaOption<Value, Input> {
  /** A value that does not match is refused, or if another wrote it, hidden and reported as an `error` event. */
  schema?: StandardSchema<Input, Value>
}
