import { Type } from 'class-transformer';
import {
  IsAscii,
  IsBoolean,
  IsEmail,
  IsObject,
  IsOptional,
  Matches,
  MaxLength,
  ValidateNested,
} from 'class-validator';
import { AreLines, type Line } from '../products/products.dto.js';

class CustomerDto {
  // IsEmail's own length check throws on malformed Unicode, which would be a 500.
  @IsEmail({ ignore_max_length: true })
  @MaxLength(254)
  @IsAscii()
  email!: string;

  @Matches(/^tok_\w{1,60}$/, { message: 'card must be a card token, such as tok_visa' })
  card!: string;
}

export class PlaceOrderDto {
  @IsObject()
  @ValidateNested()
  @Type(() => CustomerDto)
  customer!: CustomerDto;

  @AreLines()
  lines!: Line[];

  @IsOptional()
  @Matches(/^[A-Z0-9]{1,32}$/, { message: 'coupon must be 1 to 32 capital letters and digits' })
  coupon?: string;

  @IsOptional()
  @IsBoolean()
  giftWrap?: boolean;
}
