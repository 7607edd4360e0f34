import fc from 'fast-check'
import { expect, it } from 'vitest'
import { Agenda } from '../../src/common/agenda.js'

it('gives each name once, in order, at the last time that it was given', () => {
  const step = fc.tuple(fc.constantFrom('set', 'set', 'delete', 'take'), fc.nat(9), fc.nat(50))
  fc.assert(fc.property(fc.array(step, { maxLength: 80 }), steps => {
    const [agenda, model] = [new Agenda<number>(), new Map<number, number>()]
    for (const [kind, name, time] of steps) {
      if (kind === 'take') {
        const due = agenda.takeDue(time)
        expect(due.map(name => model.get(name))).toEqual([...model.values()].filter(at => at <= time).sort((a, b) => a - b))
        due.forEach(name => model.delete(name))
      } else if (kind === 'set') {
        agenda.set(name, time)
        model.set(name, time)
      } else {
        agenda.delete(name)
        model.delete(name)
      }
      expect(agenda.nextAt).toBe(Math.min(...model.values()))
    }
  }), { seed: 1 })
})
