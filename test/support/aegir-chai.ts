// What interface-datastore-tests expects of `aegir/chai`. See vitest.config.js.
import chaiAsPromised from 'chai-as-promised'
import dirtyChai from 'dirty-chai'

// A copy of its own: the plugins would break Vitest's assertions in the files that run after this one.
const chai = await import('chai?own')
chai.use(chaiAsPromised)
chai.use(dirtyChai)

export const { expect } = chai
