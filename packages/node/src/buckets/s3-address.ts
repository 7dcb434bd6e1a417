// Where an `s3://` URL leads, and as whom. The AWS_* variables are the only source: no file is read, and no
// metadata service is asked.
import { invalidArgument } from '#core/base/errors.ts'

export interface S3Address {
  /** `s3://BUCKET/PREFIX`, for messages. */
  label: string
  /** The bucket's own URL, ending in "/". */
  url: string
  /** Empty, or ending in "/". */
  prefix: string
  region: string
  credentials: { accessKeyId: string; secretAccessKey: string; sessionToken: string | undefined }
}

/** `name` is the option that gave `value`. */
export function parseS3Address(
  value: unknown,
  name: string,
  env: NodeJS.ProcessEnv = process.env,
): S3Address {
  const [, bucket, path = ''] =
    /^s3:\/\/([a-z\d][\w.-]+)((?:\/[\w-][\w.-]*)*)\/?$/i.exec(String(value).trim()) ?? []
  if (!bucket) {
    // The value is not quoted, as it may hold a password.
    throw invalidArgument(
      `${name} must look like s3://BUCKET or s3://BUCKET/PREFIX, in letters, digits, ".", "_" and "-". The server's address goes in AWS_ENDPOINT_URL.`,
    )
  }
  const variable = (key: string): string | undefined => env[key]?.trim() || undefined
  const [accessKeyId, secretAccessKey] = ['AWS_ACCESS_KEY_ID', 'AWS_SECRET_ACCESS_KEY'].map(variable)
  if (!accessKeyId || !secretAccessKey) {
    throw invalidArgument(`${name} needs AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY. Set both.`)
  }
  const region = variable('AWS_REGION') ?? variable('AWS_DEFAULT_REGION') ?? 'us-east-1'
  if (!/^[\w-]+$/.test(region)) throw invalidArgument('AWS_REGION must be a name such as eu-west-1.')
  return {
    label: `s3://${bucket}${path}`,
    // An empty endpoint is refused with the malformed ones: taken for none, it would send the data to Amazon.
    url: bucketUrl(bucket, region, (env.AWS_ENDPOINT_URL_S3 ?? env.AWS_ENDPOINT_URL)?.trim()),
    prefix: path && `${path.slice(1)}/`,
    region,
    credentials: { accessKeyId, secretAccessKey, sessionToken: variable('AWS_SESSION_TOKEN') },
  }
}

function bucketUrl(bucket: string, region: string, endpoint: string | undefined): string {
  if (endpoint === undefined) {
    const host = `s3.${region}.amazonaws.com${region.startsWith('cn-') ? '.cn' : ''}`
    // Amazon's certificate covers one label before that host.
    return /^[a-z\d-]+$/.test(bucket) ? `https://${bucket}.${host}/` : `https://${host}/${bucket}/`
  }
  const url = URL.canParse(endpoint) ? new URL(endpoint) : undefined
  if (!url || !/^https?:$/.test(url.protocol) || url.username || url.search) {
    throw invalidArgument(
      "AWS_ENDPOINT_URL must be a URL such as https://s3.example.com. Unset it for Amazon's own S3.",
    )
  }
  return `${url.origin}${url.pathname.replace(/\/$/, '')}/${bucket}/`
}
