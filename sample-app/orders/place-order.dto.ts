import { randomUUID } from 'node:crypto';
import { Type } from 'class-transformer';
import {
  ArrayMaxSize,
  ArrayNotEmpty,
  ArrayUnique,
  IsAscii,
  IsEmail,
  IsInt,
  IsObject,
  IsOptional,
  Matches,
  Max,
  MaxLength,
  Min,
  ValidateNested,
} from 'class-validator';
import { IsProductId } from '../products/products.dto.js';
import type { CheckoutInput } from './checkout.workflow.js';
import { CouponCode, Customer, OrderId, OrderLine } from './order.model.js';

class CustomerDto {
  // IsEmail's own length check throws on malformed Unicode, which would be a 500.
  @IsEmail({ ignore_max_length: true })
  @MaxLength(254)
  @IsAscii()
  email!: string;

  @Matches(/^tok_\w{1,60}$/, { message: 'card must be a card token, such as tok_visa' })
  card!: string;
}

class LineDto {
  @IsProductId()
  productId!: number;

  @IsInt()
  @Min(1)
  @Max(1_000)
  quantity!: number;
}

export class PlaceOrderDto {
  @IsObject()
  @ValidateNested()
  @Type(() => CustomerDto)
  customer!: CustomerDto;

  @ArrayNotEmpty()
  @ArrayMaxSize(50)
  @ArrayUnique((line?: LineDto) => line?.productId, { message: 'lines must not repeat a product' })
  @IsObject({ each: true })
  @ValidateNested()
  @Type(() => LineDto)
  lines!: LineDto[];

  @IsOptional()
  @Matches(/^[A-Z0-9]{1,32}$/, { message: 'coupon must be 1 to 32 capital letters and digits' })
  coupon?: string;
}

export function toCheckoutInput({ customer, lines, coupon }: PlaceOrderDto): CheckoutInput {
  return [
    new OrderId(randomUUID()),
    new Customer(customer.email, customer.card),
    lines.map((line) => new OrderLine(line.productId, line.quantity)),
    coupon ? new CouponCode(coupon) : null,
  ];
}
