import { valuesOf } from '../../support/fixtures.js'

export const keys = Array.from({ length: 12 }, (_, index) => `key ${index}`)
export const readAll = async node => (await Promise.all(keys.map(async key => node.services.drs.get(key, { strict: true })))).flatMap(valuesOf)
