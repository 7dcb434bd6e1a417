import { findChromium } from '../../scripts/test/programs.mjs'

/** How every test launches Chromium. */
export const launchOptions = {
  executablePath: findChromium(),
  args: [
    '--disable-background-networking',
    '--disable-gpu',
    // A test's namespace has no multicast, so an mDNS candidate would never resolve.
    '--disable-features=WebRtcHideLocalIpsWithMdns',
    // Names under .test are loopback, but unlike localhost they are not a secure context.
    '--host-resolver-rules=MAP *.test 127.0.0.1',
  ],
}
