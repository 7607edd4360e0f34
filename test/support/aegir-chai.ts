// What interface-datastore-tests expects of `aegir/chai`. See vitest.config.js.
import * as chai from 'chai'
import chaiAsPromised from 'chai-as-promised'
import dirtyChai from 'dirty-chai'

chai.use(chaiAsPromised)
chai.use(dirtyChai)

export const { expect } = chai
