// Loaded into a daemon with --import. One SIGUSR2 starts a profile, and the next moves it to PROFILE_PATH.
import { once } from 'node:events'
import { rename } from 'node:fs/promises'
import { record } from './record.js'

const path = process.env.PROFILE_PATH
let isRecording = false

process.on('SIGUSR2', async () => {
  if (isRecording) return
  isRecording = true
  const stopped = once(process, 'SIGUSR2')
  await record(`${path}.part`, async () => stopped)
  isRecording = false
  await rename(`${path}.part`, path)
})
