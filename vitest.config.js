import { fileURLToPath } from 'node:url'
import { defineConfig } from 'vitest/config'
import { BaseSequencer } from 'vitest/node'

// The longest test is in one of the smallest files, which would otherwise start last and run alone.
class LongestFirst extends BaseSequencer {
  async sort (files) {
    const isLongest = ({ moduleId }) => Number(moduleId.includes('fifty-nodes'))
    return (await super.sort(files)).sort((a, b) => isLongest(b) - isLongest(a))
  }
}

export default defineConfig({
  test: {
    include: ['test/**/*.test.ts'],
    exclude: [
      // They need Chromium: npm run test:browser.
      'test/browser/**',
      // One network of 50 nodes would be a fifth of the run.
      ...process.env.DRS_TEST_LARGE == null ? ['test/large/**'] : []
    ],
    setupFiles: ['src/common/polyfill.ts'],
    // Tests start real nodes and processes, which a loaded machine slows down.
    testTimeout: 60_000,
    hookTimeout: 90_000,
    expect: { poll: { timeout: 20_000, interval: 25 } },
    maxWorkers: 2,
    // Loading libp2p again for every file would take a seventh of the run.
    isolate: false,
    sequence: { sequencer: LongestFirst },
    // The published datastore suite takes its assertions from aegir, a whole build tool.
    alias: { 'aegir/chai': fileURLToPath(new URL('test/support/aegir-chai.ts', import.meta.url)) },
    server: { deps: { inline: ['interface-datastore-tests'] } }
  }
})
