import { type ChangeEvent, type ReactNode, useId, useState } from 'react'
import { report } from './toast.tsx'

interface Props {
  label: string
  value: string
  readOnly: boolean
  /** An empty text is then not saved. */
  required?: boolean
  multiline?: boolean
  onSave(value: string): Promise<void>
}

/** Saves as one types. From the first key until it loses the focus it shows what is typed, so the caret stays put. */
export function TextField({ label, value, readOnly, required, multiline, onSave }: Props): ReactNode {
  const [typed, setTyped] = useState<string>()
  const id = useId()
  const Field = multiline ? 'textarea' : 'input'
  function onChange({ target }: ChangeEvent<HTMLInputElement | HTMLTextAreaElement>): void {
    setTyped(target.value)
    if (!required || target.value.trim()) onSave(target.value).catch(report)
  }
  return (
    <label htmlFor={id}>
      <span>{label}</span>
      <Field
        id={id}
        value={typed ?? value}
        readOnly={readOnly}
        onChange={onChange}
        onBlur={() => setTyped(undefined)}
      />
    </label>
  )
}
