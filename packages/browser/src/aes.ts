// A module of its own, so that the part has this one mode of AES and not all that the library has.
export { gcm } from '@noble/ciphers/aes.js'
