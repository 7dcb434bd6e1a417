import { execFileSync } from 'node:child_process'
import { rmSync } from 'node:fs'
import { join } from 'node:path'

/**
 * Writes a WebM of moving noise, at about 2.5 Mbit/s, and returns its path. Two seconds are encoded and then
 * repeated, which is quick. Needs ffmpeg.
 */
export function makeVideo(directory, seconds) {
  const [clip, whole] = [join(directory, 'clip.webm'), join(directory, 'video.webm')]
  const ffmpeg = (args, output) => execFileSync('ffmpeg', ['-v', 'error', '-y', ...args, output])
  const source = ['-f', 'lavfi', '-i', 'testsrc2=size=320x180:rate=15:duration=2,noise=alls=40:allf=t']
  ffmpeg([...source, '-c:v', 'libvpx', '-b:v', '2M', '-deadline', 'realtime', '-cpu-used', '8'], clip)
  ffmpeg(['-stream_loop', String(seconds / 2 - 1), '-i', clip, '-c', 'copy'], whole)
  return whole
}

/**
 * Writes an HLS stream of moving noise, at about 2 Mbit/s, as `index.m3u8` and `0.ts`, `1.ts` and so on. Its picture is
 * small, so that decoding costs little. Needs ffmpeg.
 */
export function makeHls(directory, seconds, segmentSeconds = 2) {
  const clip = join(directory, 'clip.mp4')
  const ffmpeg = (args) => execFileSync('ffmpeg', ['-v', 'error', '-y', ...args])
  const source = ['-f', 'lavfi', '-i', 'testsrc2=size=320x180:rate=15:duration=2,noise=alls=40:allf=t']
  const rate = ['-b:v', '2400k', '-minrate', '2400k', '-maxrate', '2400k', '-bufsize', '300k']
  ffmpeg([...source, '-c:v', 'libx264', '-preset', 'ultrafast', '-pix_fmt', 'yuv420p', ...rate, clip])
  const segments = ['-hls_time', String(segmentSeconds), '-hls_segment_filename', join(directory, '%d.ts')]
  const looped = ['-stream_loop', String(seconds / 2 - 1), '-i', clip, '-c', 'copy']
  ffmpeg([...looped, ...segments, '-hls_playlist_type', 'vod', join(directory, 'index.m3u8')])
  rmSync(clip)
  return directory
}
