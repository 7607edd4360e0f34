import { CID } from 'multiformats/cid'
import { describe, expect, test } from 'vitest'
import { readRows } from '../../../src/cli/bulk/rows.js'
import { BULK } from '../../../src/common/defaults.js'

async function readIn (size: number, text: string, options) {
  const result = { rows: [] as any[], lines: [] as number[], errors: [] as string[], notes: [] as string[], failure: undefined as string | undefined }
  const pieces = async function* () { for (let at = 0; at < text.length; at += size) yield text.slice(at, at + size) }
  try {
    for await (const item of readRows(pieces(), { source: 'rows', onNote: note => result.notes.push(note), ...options })) {
      if (item.error != null) result.errors.push(`${item.line}: ${item.error.message}`)
      else result.lines[result.rows.push(item.row) - 1] = item.line
    }
  } catch (error) {
    result.failure = `${error.code}: ${error.message}`
  }
  return result
}

/** Where the chunks end must make no difference. */
async function read (text: string, options = {}) {
  const result = await readIn(65_536, text, options)
  if (text.length < 2_000) expect({ ...await readIn(1, text, options), failure: undefined }).toEqual({ ...result, failure: undefined })
  return result
}

const ROWS = [{ key: 'agent', id: '1', value: '007', expires: new Date('2030-01-31') }, { key: 'list', id: '', value: 'a, "b"; c' }]
const OBJECTS = [{ key: 'agent', value: '007', id: 1, expires: '2030-01-31' }, { key: 'list', value: 'a, "b"; c', expires: null }]
const table = (...lines: string[]) => lines.join('\n').replaceAll('LIST', '"a, ""b""; c"')
const matching = (...patterns: RegExp[]) => patterns.map(pattern => expect.stringMatching(pattern))

describe('the same rows come from', () => {
  test.each(Object.entries({
    commas: table('key,value,id,expires', 'agent,007,1,2030-01-31', 'list,LIST,,', ''),
    semicolons: table('sep=;', 'key;value;id;expires', 'agent;007;1;31.01.2030', 'list;LIST;;'),
    tabs: table('key\tvalue\tid\texpires', 'agent\t007\t1\t1/31/2030', 'list\ta, "b"; c'),
    'other headers, in another order': table(' Expires ,"ID",VALUE\u00a0,\ufeffKey', '31 Jan 2030, 1 ,007, agent', ',,LIST,list'),
    'a title and blank rows': table('"Hosts; 5" rack,,,', '', 'key,value,id,expires', '', 'agent,007,1,2030-01-31', ',,,', '  ', 'list,LIST,,', '', ''),
    'spaces after commas': table('key, value, id, expires', 'agent, 007, 1, 2030-01-31', 'list, LIST, ,'),
    'aligned columns': table('key   | value | id | expires', 'agent | 007   | 1  | 2030-01-31', 'list  | LIST  |    |'),
    'row numbers and other columns': table(',key,value,id,expires,remark,,', '0,agent,007,1,2030-01-31,x,,', '1,list,LIST,,,y,,'),
    'a delimiter after each row': table('key,value,id,expires', 'agent,007,1,2030-01-31,', 'list,LIST,,,'),
    'two files joined': table('key,value,id,expires', 'agent,007,1,2030-01-31', '\ufeffkey,value,id,expires', 'list,LIST,,'),
    'JSON on one line': JSON.stringify(OBJECTS),
    'indented JSON': JSON.stringify(OBJECTS, null, 2).replaceAll('"key"', '"Key "'),
    'indented objects with no list': OBJECTS.map(row => JSON.stringify(row, null, 2)).join('\n'),
    'JSON Lines': `\n${OBJECTS.map(row => JSON.stringify(row)).join('\n\n\ufeff')}`
  }))('%s', async (_, text) => {
    const { rows, errors, failure } = await read(text)
    expect({ rows, errors, failure }).toEqual({ rows: ROWS, errors: [] })
  })
})

describe('a table', () => {
  test('keeps values as they were typed', async () => {
    const values = ['007', ' padded ', '1e5', '1,50', 'TRUE', '', '=1+1', '01/02/2030', '5" disk', '{"a":"b"}', 'e\u0301']
    expect((await read(`key; value\n${values.map(value => `k;${value}`).join('\n')}`)).rows.map(({ value }) => value)).toEqual(values)
  })

  test('reads values as JSON when asked', async () => {
    expect(await read('key;value\na;{"n":1}\nb;007', { valueFormat: 'json' })).toMatchObject({ rows: [{ value: { n: 1 } }], errors: matching(/^3: .*not JSON/) })
  })

  test('reports each bad row by the line where it starts, and goes on', async () => {
    const { lines, errors, notes } = await read(table('Title', 'key,value,expires,expiry', 'a,"two', 'lines",,', '', ',v,,', 'b', 'c,1,2,3,4', 'd,1,5d,,', 'e,v,01/02/2030', 'f,"open', 'g,"v"', 'h,v'))
    expect(errors).toEqual(matching(/^6: .*no key/, /^7: .*no value/, /^8: .*more cells/, /^9: .*more cells/, /^10: .*day or the month/, /^11: .*runs on to line 12/))
    expect([lines, notes]).toEqual([[3, 13], matching(/header is in line 2/, /"expiry" is ignored/)])
  })
})

describe('JSON', () => {
  test('keeps the types of values', async () => {
    const link = 'bafyreicl6ujc6ncfktctxxroxognfn7d2fqavvrryoc2lv6m4i6hpbkfti'
    const { rows } = await read(`[{"key":7,"value":[18446744073709551615,1.5,null,"}]\\\\\\"",{"/":{"bytes":"AQI"}},{"/":"${link}"}]},{"key":"k","value":null}]`)
    expect(rows).toEqual([{ key: '7', id: '', value: [2n ** 64n - 1n, 1.5, null, '}]\\"', Uint8Array.of(1, 2), CID.parse(link)] }, { key: 'k', id: '', value: null }])
  })

  test('takes what drs get prints, where null is no end', async () => {
    expect(await read('{"key":"k","cid":"c","version":1,"value":1,"expires":null}')).toMatchObject({ rows: [{ expiresInMs: Infinity }], notes: [] })
  })

  test('does not publish an opened secret in the clear', async () => {
    expect(await read('{"key":"k","cid":"c","sealed":true,"value":"secret"}')).toMatchObject({ rows: [], errors: matching(/^1: .*sealed/) })
  })

  test('reports each bad row by its line, and goes on', async () => {
    const bad = ['{"key":"k",}', '{"key":"k"}', '{"key":1.5,"value":1}', '{"key":"k","KEY":"l","value":1}', '{"rows":[]}', `{"key":"k","value":${'['.repeat(9_999)}${']'.repeat(9_999)}}`]
    const errors = matching(/^2: .*not JSON/, /^3: .*no value/, /^4: .*neither text/, /^5: .*two fields/, /^6: .*neither key/, /^7: .*nested/)
    const good = '{"key":"k","value":1}'
    expect(await read([good, ...bad, good].join('\n'))).toMatchObject({ lines: [1, 8], errors })
    expect(await read(`[${[good, ...bad, good].join(',\n')}]`)).toMatchObject({ lines: [1, 8], errors })
    expect(await read(`{"key":"cut",\n${good}\n[1]\n"${'x'.repeat(BULK.maxRecordBytes)}"\n${good}`)).toMatchObject({ lines: [2, 5], errors: matching(/^1: .*not JSON/, /^3: .*not an object/, /^4: .*is over/) })
  })
})

test.each([
  ['nothing', ' \n', 0, /is empty/],
  ['no header', 'a,1\nb,2', 0, /no header/],
  ['a repeated column', 'key,value,Value\n', 0, /two columns named value/],
  ['a quote that never closes', 'key,value\na,1\nb,"2\nc,3', 1, /quote in the row at line 3/],
  ['an endless row', `key,value\na,1\n${'x'.repeat(BULK.maxRecordBytes + 200_000)}`, 1, /row of over \d+ characters at line 3/],
  ['a list cut between rows', '[{"key":"a","value":1},', 1, /ends before its list/],
  ['a list cut inside a row', '[{"key":"a","value":1},\n{"key"', 1, /starts at line 2/],
  ['an open string', '[{"key":"a,"value":1},\n{}]', 0, /quote at line 1/],
  ['an endless object', `[{"key":"${'x'.repeat(BULK.maxRecordBytes)}`, 0, /object at line 1 that is over/],
  ['a comment', '[{"key":"a","value":1},\n// more\n]', 1, /at line 2, where a row should start/]
])('a file with %s stops with the cause', async (_, text, count, message) => {
  const { rows, failure } = await read(text)
  expect(rows).toHaveLength(count)
  expect(failure).toMatch(/^ERR_INVALID_FILE: "rows"/)
  expect(failure).toMatch(message)
})
