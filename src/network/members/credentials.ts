import { DrsError, hasCode, messageOf } from '../../common/errors.js'
import { toHex } from '../../common/platform.js'
import { checkCertificate, expiredCertificateError, readCertificate } from '../../record/certificate.js'
import type { Clock } from '../../common/clock.js'
import type { Bundle } from '../../record/blocks.js'
import type { Packed } from '../../record/bundle.js'
import type { Certificate, Realm } from '../../record/certificate.js'
import type { PeerBook } from '../peers/peer-book.js'

/** This node's own certificates: from each of its authorities, the one that lasts longest. */
export class Credentials {
  private longest?: Certificate
  private readonly byAuthority = new Map<string, Certificate>()

  constructor (private readonly parts: { book: PeerBook, clock: Clock }, private readonly realm: Realm) {}

  /** The one that lasts longest, whether or not it has ended. */
  get best (): Certificate | undefined {
    return this.longest
  }

  get all (): Certificate[] {
    return [...this.byAuthority.values()]
  }

  /** Takes one that is for this node, even if it has ended. Any other fails with an error that names the cause. */
  async add (given: Bundle | Packed): Promise<void> {
    this.keep(await this.verify(given))
  }

  /** Like `add`, but it also refuses one that has ended. */
  async renew (given: Bundle): Promise<void> {
    const certificate = await this.verify(given)
    this.checkUnexpired(certificate)
    this.keep(certificate)
  }

  checkUnexpired (certificate: Certificate): void {
    const now = this.parts.clock.now()
    if (certificate.until <= now) throw expiredCertificateError(certificate, now)
  }

  private keep (certificate: Certificate): void {
    const { authority, until } = certificate
    if (until > (this.byAuthority.get(authority)?.until ?? -1)) this.byAuthority.set(authority, certificate)
    if (until > (this.longest?.until ?? -1)) this.longest = certificate
  }

  private async verify (given: Bundle | Packed): Promise<Certificate> {
    try {
      const certificate = readCertificate(given)
      await checkCertificate(certificate, toHex(this.parts.book.self.id.toMultihash().bytes), this.realm)
      return certificate
    } catch (error) {
      if (hasCode(error, 'ERR_INVALID_CERTIFICATE')) throw error
      const cause = messageOf(error).replace(/^The record is malformed: /, '')
      const message = `The certificate is damaged, or is no certificate (${cause})`
      throw new DrsError('ERR_INVALID_CERTIFICATE', message, { cause: error })
    }
  }
}
