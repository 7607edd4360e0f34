// What Linux says of a running process.
import { readFileSync } from 'node:fs'

const MS_A_TICK = 10

/** Of all its threads, in user code and in the kernel. */
export function cpuMsOf (pid: number): number {
  const stat = readFileSync(`/proc/${pid}/stat`, 'utf8')
  const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ')
  const [userTicks, kernelTicks] = fields.slice(11, 13).map(Number)
  return (userTicks + kernelTicks) * MS_A_TICK
}

/** `VmRSS` is what is resident now, and `VmHWM` the most that has been. */
export function memoryMbOf (pid: number, field: 'VmRSS' | 'VmHWM'): number {
  const status = readFileSync(`/proc/${pid}/status`, 'utf8')
  const kibibytes = Number(new RegExp(`${field}:\\s*(\\d+)`).exec(status)?.[1])
  return kibibytes * 1_024 / 1_000_000
}
