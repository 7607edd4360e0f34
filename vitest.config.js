import { defineConfig } from 'vitest/config'

export default defineConfig({
  test: {
    include: ['test/**/*.test.ts'],
    setupFiles: ['src/common/polyfill.ts'],
    // Tests start real nodes and processes, which a loaded machine slows down.
    testTimeout: 60_000,
    hookTimeout: 90_000,
    expect: { poll: { timeout: 20_000, interval: 25 } },
    maxWorkers: 2
  }
})
