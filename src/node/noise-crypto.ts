import { defaultCrypto } from '@chainsafe/libp2p-noise/crypto'
import { allocate, sodium } from '../common/platform.js'
import type { Sodium } from '../common/platform.js'
import type { ICryptoInterface } from '@chainsafe/libp2p-noise'

const TAG_BYTES = 16

function nativeCipher (native: Sodium): Partial<ICryptoInterface> {
  return {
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

/** Noise's own cryptography, with libsodium's ChaCha20-Poly1305 where it is installed. */
export const noiseCrypto: ICryptoInterface = { ...defaultCrypto, ...(sodium == null ? {} : nativeCipher(sodium)) }
