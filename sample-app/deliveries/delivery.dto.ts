import { Matches } from 'class-validator';
import { AreLines, type Line } from '../products/products.dto.js';

export class Delivery {
  /** The number on the supplier's delivery note. */
  @Matches(/^[\w-]{1,32}$/, { message: 'note must be 1 to 32 letters, digits and dashes' })
  note!: string;

  @AreLines()
  lines!: Line[];
}
