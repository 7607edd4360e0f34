import { defaultCrypto } from '@chainsafe/libp2p-noise/crypto'
import { allocate, sodium } from '../../common/platform.js'
import type { Sodium } from '../../common/platform.js'
import type { ICryptoInterface } from '@chainsafe/libp2p-noise'

const KEY_BYTES = 32
const TAG_BYTES = 16

function nativeCrypto (native: Sodium): Partial<ICryptoInterface> {
  return {
    generateX25519KeyPair () {
      const pair = { publicKey: new Uint8Array(KEY_BYTES), privateKey: new Uint8Array(KEY_BYTES) }
      native.crypto_box_keypair(pair.publicKey, pair.privateKey)
      return pair
    },
    generateX25519SharedKey (privateKey, publicKey) {
      const shared = new Uint8Array(KEY_BYTES)
      native.crypto_scalarmult(shared, privateKey.subarray(), publicKey.subarray())
      return shared
    },
    chaCha20Poly1305Encrypt (plaintext, nonce, ad, key) {
      const sealed = allocate(plaintext.byteLength + TAG_BYTES)
      native.crypto_aead_chacha20poly1305_ietf_encrypt(sealed, plaintext.subarray(), ad, null, nonce, key)
      return sealed
    },
    chaCha20Poly1305Decrypt (ciphertext, nonce, ad, key) {
      const plain = allocate(ciphertext.byteLength - TAG_BYTES)
      native.crypto_aead_chacha20poly1305_ietf_decrypt(plain, null, ciphertext.subarray(), ad, nonce, key)
      return plain
    }
  }
}

/** Noise's own cryptography, with libsodium's X25519 and ChaCha20-Poly1305 where it is installed. */
export const noiseCrypto: ICryptoInterface = { ...defaultCrypto, ...(sodium == null ? {} : nativeCrypto(sodium)) }
