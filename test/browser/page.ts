// What the tests' page offers, from the package as it is published.
import { generateKeyPair } from '@libp2p/crypto/keys'
import * as drs from 'libp2p-drs'
import { createClient } from 'libp2p-drs/client'
import * as routing from 'libp2p-drs/routing'
import { verdictsOf } from '../vectors/verdicts.js'

Object.assign(globalThis, { drs, createClient, generateKeyPair, routing, verdictsOf })
